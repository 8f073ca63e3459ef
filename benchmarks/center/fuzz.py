"""Run Schemathesis against the OpenAPI document of a center started for the purpose.

python -m benchmarks.center.fuzz
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.center import RunningCenter
from tests.support.traffic import Traffic

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
TOKEN = "for-this-run-only"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=int, default=200, help="for each operation")
    examples = parser.parse_args().examples
    with tempfile.TemporaryDirectory() as folder, RunningCenter(Path(folder), admin_token=TOKEN) as center:
        traffic = Traffic(center.http).register()
        Traffic(center.http, "spare").register()
        traffic.send_many(range(20))
        traffic.result(19)
        Path(folder, "schemathesis.toml").write_text(
            '[parameters]\n"query.wait" = 0\n"query.site" = "default"\n'
            '[[operations]]\ninclude-name = "DELETE /sites/{site}"\nparameters = { "path.site" = "spare" }\n'
        )
        command = [str(Path(sys.executable).with_name("schemathesis")), "run", f"{center.url}/openapi.json"]
        command += ["--checks", CHECKS, "--max-examples", str(examples), "--seed", "1"]
        command += ["--header", f"Authorization: Bearer {TOKEN}", "--suppress-health-check", "all"]
        status = subprocess.run(command, cwd=folder, timeout=1800).returncode
        errors = [line for line in center.output().splitlines() if '"level": "error"' in line]
    print(f"errors in the center's log: {len(errors)}", *errors[:5], sep="\n")
    sys.exit(status or bool(errors))


if __name__ == "__main__":
    main()
