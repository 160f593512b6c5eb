"""A real PostgreSQL server and an S3 server, on loopback."""

import glob
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

PASSWORD = "Zq7/hunter@2#x"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def postgres_programs():
    """The folder of initdb and pg_ctl, or None."""
    found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default="")  # noqa: PTH207
    return Path(found).parent if found else None


class Postgres:
    """A cluster whose user ``quant`` has the password ``PASSWORD``."""

    def __init__(self):
        self.port = free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="volbreak-postgres-"))
        self._user = "postgres" if os.geteuid() == 0 else None  # it does not run as root
        (self.folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "-U", "quant", "-A", "scram-sha-256", "--pwfile", "password", "-N")
        self.start()

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k '' -F"
        self._run("pg_ctl", "start", "-w", "-l", "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "-w", "-m", "immediate")

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

    def url(self, database, password=PASSWORD):
        secret = f":{password}" if password else ""
        return f"postgresql://quant{secret}@127.0.0.1:{self.port}/{database}"

    def connect(self, database, autocommit=True):
        from adbc_driver_postgresql import dbapi

        return dbapi.connect(self.url(database, quote(PASSWORD, safe="")), autocommit=autocommit)

    def sql(self, database, statement):
        with self.connect(database) as connection, connection.cursor() as cursor:
            cursor.execute(statement)
            return cursor.fetchall() if statement.startswith("SELECT") else None

    def new_database(self):
        name = f"d{uuid.uuid4().hex[:8]}"
        self.sql("postgres", f"CREATE DATABASE {name}")
        return name

    def _run(self, program, *arguments):
        command = [postgres_programs() / program, "-D", "data", *arguments]
        environment = {"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8"}
        subprocess.run(
            command,
            cwd=self.folder,
            user=self._user,
            env=environment,
            check=True,
            stdout=subprocess.DEVNULL,
        )


class S3:
    """moto's server. ``environment`` keeps every client on it, with dummy keys."""

    def __init__(self, log):
        self.port, self.log = free_port(), log
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.port}",
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy-secret",
            "AWS_REGION": "us-east-1",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",  # no test waits for a server that it has stopped
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(self.port)]
        with log.open("w") as output:
            self._process = subprocess.Popen(
                command, stdout=output, stderr=output, env=os.environ | self.environment
            )
        wait_until(self._answers)

    def use(self, monkeypatch):
        import s3fs

        s3fs.S3FileSystem.clear_instance_cache()  # which remembers another server's port
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            monkeypatch.delenv(name)
        for name, value in self.environment.items():
            monkeypatch.setenv(name, value)

    def client(self):
        import boto3

        return boto3.client(
            "s3",
            endpoint_url=self.environment["AWS_ENDPOINT_URL"],
            aws_access_key_id="dummy",
            aws_secret_access_key="dummy-secret",
            region_name="us-east-1",
        )

    def new_bucket(self):
        name = f"b{uuid.uuid4().hex[:8]}"
        self.client().create_bucket(Bucket=name)
        return name

    def downloads(self, bucket):
        """How many times an object of the bucket has been fetched."""
        return self.log.read_text().count(f"GET /{bucket}/")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
