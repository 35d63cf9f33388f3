"""Start the installed ``tickloom review``, and fetch an alert's page with all that it loads."""

import re
import subprocess
import sys
from pathlib import Path

import httpx

command = [Path(sys.executable).with_name("tickloom"), "review", "--port", "0"]
with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
    try:
        base, token = server.stdout.readline().split()[-1].split("/?token=")
        client = httpx.Client(base_url=base, headers={"Authorization": f"Bearer {token}"}, trust_env=False, timeout=120)
        alert = re.search(r"/alerts/\w+", client.get("/").text)[0]
        loaded = re.findall(r'"(/static/[^"]+)"', client.get(alert).text)
        assert any("uPlot" in address for address in loaded), loaded
        for address in (*loaded, f"{alert}/case.html", "/night"):
            client.get(address).raise_for_status()
    finally:
        server.terminate()
