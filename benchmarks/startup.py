"""The wait for an import and for the first solved frame, with an empty cache and a full one."""

import os
import subprocess
import sys
import tempfile

import yardstick
from timing import seconds

FIRST_FRAME = "from hydrostat.scenes import caterpillar; caterpillar.build().run(1)"


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}

        def run(code: str) -> None:
            subprocess.run([sys.executable, "-P", "-c", code], env=environment, check=True)

        for name, code in (
            ("import hydrostat", "import hydrostat"),
            ("first frame, nothing cached", FIRST_FRAME),
            ("first frame, the next time", FIRST_FRAME),
        ):
            print(f"{name:30s}{seconds(run, code):6.1f} s", flush=True)
    print(f"one yardstick is {1e3 * yardstick.seconds():.1f} ms")


if __name__ == "__main__":
    main()
