"""The health check of the bootstrap's and the monitor's containers: `python -m peerwatt.compose.health PORT [PATH]`."""

import sys
from http.client import HTTPConnection


def is_healthy(port: int, path: str | None = None) -> bool:
    """Whether the port takes a connection and, given a path, answers it with 200."""
    connection = HTTPConnection("127.0.0.1", port, timeout=20)
    try:
        connection.connect()
        if path:
            connection.request("GET", path)
        return not path or connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


if __name__ == "__main__":
    sys.exit(not is_healthy(int(sys.argv[1]), *sys.argv[2:]))
