"""Takes the example deposits through a new site's watched folders, with the same commands that a person would use."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

EXAMPLES = Path(__file__).resolve().parent / "deposits"
SITE = Path("demo-site")
COMMAND = os.path.relpath(Path(sys.executable).with_name("muniment"))
DROPS = {
    "parish-minutes": "receiveUnattended",
    "survey-bag": "receiveUnattended",
    "damaged-letters": "receiveUnattended",
}
BROKEN = "damaged-letters"
# The examples are dropped whole, so there is no copy to wait for.
ENVIRONMENT = os.environ | {"MUNIMENT_ENGINE__SETTLE": "0.2s"}


def muniment(*arguments: str) -> str:
    done = subprocess.run([COMMAND, *arguments], env=ENVIRONMENT, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"muniment {' '.join(arguments)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def serve() -> dict[str, Any]:
    """Run the daemon until it has nothing to do, and return the packages by name."""
    muniment("--site", str(SITE), "serve", "--until-idle")
    return {package["name"]: package for package in json.loads(muniment("--site", str(SITE), "status", "--json"))}


def make_site() -> None:
    marker = SITE / ".made-by-demo"
    if marker.exists():
        shutil.rmtree(SITE)
    elif SITE.exists():
        sys.exit(f"{SITE}/ is not from an earlier demo, so it is left alone. Move it away, and run the demo again.")
    print(f"Making a site in {SITE}/")
    muniment("init", str(SITE))
    marker.touch()


def show(package: dict[str, Any]) -> None:
    print(f"\n{package['name']}: {package['state']}")
    places = [("AIP", package["aip"]), *(("SEDA SIP", sip) for sip in package["seda"]), ("DIP", package["dip"])]
    for label, path in places:
        if path:
            print(f"  {label + ':':<10}{os.path.relpath(path)}")
    for warning in package["warnings"]:
        print(f"  Warning:  {warning}")
    if package["error"]:
        print("  Why:      " + package["error"]["message"].replace("\n", "\n            "))
        print(f"  Report:   {os.path.relpath(package['path'])}.report.txt")
    elif package["message"]:
        print(f"  {package['message']}")


def main() -> None:
    make_site()
    for name, folder in DROPS.items():
        print(f"Dropping {name} in watched/{folder}/")
        shutil.copytree(EXAMPLES / name, SITE / "watched" / folder / name)
    print("Running the daemon until it is idle")
    packages = serve()
    for name in DROPS:
        show(packages[name])
    if wrong := [
        n for n, package in packages.items() if package["state"] != ("failed" if n == BROKEN else "completed")
    ]:
        sys.exit(f"\nNot as expected: {', '.join(wrong)}. To see why, run: {COMMAND} --site {SITE} doctor")
    print(f"\n{BROKEN} is broken on purpose. {SITE}/store/index.html lists what is stored.")
    print(f"Next, start the daemon, and drop a folder of your own in {SITE}/watched/receiveUnattended/:\n")
    print(f"  {COMMAND} --site {SITE} serve")


if __name__ == "__main__":
    main()
