import logging
import os
import sys

from peerwatt.errors import InputError, PeerwattError


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads: the runs have a core each
    logging.basicConfig(format="%(levelname)s: %(message)s")
    from scripts.study.command import command

    try:
        command(prog_name="python -m scripts.study")
    except (PeerwattError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
