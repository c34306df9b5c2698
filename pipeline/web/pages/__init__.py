"""The pages, rendered on the server. To add one:

1. Add a module here with `router = APIRouter()`. It is found by itself. `planning.py` is the shortest to copy.
2. Give its route the parameters `request`, `here: Here` and the least role, such as `_: Viewer`, from `web/context.py`.
   It returns `render(request, "name.html", ...)`, or after a form `go_to(...)`.
3. Add `web/templates/name.html`, which extends `base.html`. The first field of a form is `parts.token(csrf)`.
4. Add it to the menu in `web/templates/base.html`, and give its path in the template's block `section`.
5. If it needs more than a viewer, list it under `LEAST_ROLE` in `tests/web/test_access.py`, which tries every route.

A tab of a package is a route in `package.py` that calls `render_tab`. It is listed in `templates/package/frame.html`.
"""
