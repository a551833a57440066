import json
import os
import secrets
import subprocess
import time

from tests.support import wait_until

PATIENCE_S = 600


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}{done.stderr[-3000:]}"
    return done.stdout


def eventually(condition):
    """For conditions that are costly to ask."""
    return wait_until(lambda: condition() or time.sleep(0.5), PATIENCE_S)


class Project:
    """A Compose project of its own, removed with its networks and volumes at the end of a `with` block."""

    def __init__(self, command, folder, images=()):
        self.name = f"peerwatttest{secrets.token_hex(4)}"
        self._command, self._folder = command, folder
        self._variables = {
            **dict(images),
            "PEERWATT_PAGE_PORT": "0",
            "COMPOSE_HTTP_TIMEOUT": str(PATIENCE_S),
            "DOCKER_BUILDKIT": "0",  # one builder, and so one cache, for both versions of Compose
        }

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        try:
            if failure:
                print(self.compose("logs", "--no-color", "--tail", "30"))
        finally:
            self.compose("down", "--volumes", "--timeout", "1")

    def compose(self, *arguments):
        return run(*self._command, "-p", self.name, *arguments, cwd=self._folder, env=os.environ | self._variables)

    def container(self, service):
        labels = {"project": self.name, "service": service}
        filters = [f"--filter=label=com.docker.compose.{key}={value}" for key, value in labels.items()]
        return run("docker", "ps", "--all", "--quiet", *filters).strip()

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def execute(self, service, *command):
        return run("docker", "exec", self.container(service), *command)

    def log(self, service):
        command = ["docker", "logs", self.container(service)]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout

    def await_health(self, service):
        """Runs the container's own check, which rightly fails just after a stall, sooner than Docker would."""
        check = self.inspect(service)["Config"]["Healthcheck"]["Test"][1:]
        eventually(lambda: subprocess.run(["docker", "exec", self.container(service), *check]).returncode == 0)

    def await_summary(self):
        eventually(lambda: self.inspect("summary")["State"]["Status"] == "exited")
        assert self.inspect("summary")["State"]["ExitCode"] == 0
