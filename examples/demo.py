"""Start a private Undrift, send it a century of Nile flows over HTTP, and print the outcome."""

import json
import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx

HERE = Path(__file__).parent


def show_the_nile(client: httpx.Client) -> None:
    spec = json.loads((HERE / "nile-stream.json").read_text())
    stream = f"/v1/streams/{client.post('/v1/streams', json=spec).json()['id']}"
    record = (HERE / "nile.csv").read_bytes()
    job = client.post(f"{stream}/batches?wait=300", content=record).json()
    if job["status"] != "succeeded":
        sys.exit(f"The batch is {job['status']}: {job['error']}")

    state, diagnostics = (
        client.get(f"{stream}/{part}").json() for part in ("state", "diagnostics")
    )
    ahead = client.post(f"{stream}/forecasts?wait=300", json={"steps": 10}).json()["result"]
    low, high = (ahead["sensors"]["volume"]["quantiles"][level][-1] for level in ("0.05", "0.95"))
    print(f"Assimilated {diagnostics['counts']['assimilated']} yearly flows at Aswan (1e8 m3).")
    print(f"Level in {state['time']:.0f}: {state['mean'][0]:.2f} +- {state['sd'][0]:.2f}")
    print(f"Flow in {ahead['times'][-1]:.0f}: {low:.0f} to {high:.0f}, with 90% probability")
    print(f"Log-likelihood: {diagnostics['log_likelihood']:.4f}")
    for finding in diagnostics["findings"] or [{"message": "Nothing is amiss."}]:
        print(finding["message"])


def main() -> None:
    with TemporaryDirectory() as folder:
        command = [Path(sys.executable).with_name("undrift"), "serve", "--port=0", "--workers=1"]
        with subprocess.Popen(
            [*command, "--data-dir", folder], stdout=subprocess.PIPE, text=True
        ) as service:
            try:
                address = re.search(r"http://\S+", service.stdout.readline())
                if not address:
                    sys.exit("The service did not start.")
                with httpx.Client(base_url=address[0], timeout=310, trust_env=False) as client:
                    show_the_nile(client)
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
