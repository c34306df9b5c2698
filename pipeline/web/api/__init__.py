"""The REST API under /api/v1/. It calls the same functions as the pages.

To add a call, add a route to one of these modules, or a module with its own `router`, which is found by itself. Ask for
a role as a page does, and return a pydantic model. Routes and their keys are public: see docs/compatibility.md.
The models are named as OpenAPI publishes them, so some have the name of the inner type that they show.
"""
