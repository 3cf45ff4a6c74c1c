"""The jar that Flink runs: Beam's runner, fetched once by Maven, and the pipeline."""

import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

from apache_beam.version import __version__ as beam_version

from pipeline.runners.flink.loopback_adapter import CLASS, bind_loopback
from scdac.errors import ScdacError
from scdac.messages import log

FLINK_VERSION = "1.20"
MAIN_CLASS = "org.apache.beam.runners.flink.FlinkPipelineRunner"
POM = Path(__file__).parent / "assets" / "pom.xml"
# Second builds of the same classes, and TLS, which Beam does not use towards its workers.
_UNUSED = re.compile(r"META-INF/(MANIFEST|maven/|versions/|native/.*tcnative)")


def write_job_jar(path: Path, entries: dict[str, str]) -> None:
    shutil.copyfile(runner_jar(), path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as jar:
        for name, text in entries.items():
            jar.writestr(name, text)


def runner_jar() -> Path:
    cache = Path(os.environ.get("SCDAC_CACHE") or Path.home() / ".cache" / "scdac").absolute()
    recipe = hashlib.sha256(POM.read_bytes() + Path(__file__).read_bytes()).hexdigest()[:8]
    path = cache / f"beam-{beam_version}-flink-{FLINK_VERSION}-{recipe}.jar"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as temporary:
            work = Path(temporary)
            _assemble(work / "runner.jar", _resolve(work))
            (work / "runner.jar").replace(path)
    return path


def _resolve(work: Path) -> list[Path]:
    for tool, name in (("java", "Java"), ("mvn", "Maven")):
        if not shutil.which(tool):
            raise ScdacError(
                f"the first job on Flink needs {name}, to fetch Beam's Flink runner, "
                f"and there is no `{tool}` on PATH. Install Java 11 or later and Maven."
            )
    log.info("Fetching Beam's Flink runner with Maven. This happens once.")
    shutil.copy(POM, work)
    versions = [f"-Dbeam.version={beam_version}", f"-Dflink.version={FLINK_VERSION}"]
    goal = ["dependency:copy-dependencies", "-DincludeScope=runtime", "-DoutputDirectory=lib"]
    done = subprocess.run(
        ["mvn", "--batch-mode", "--quiet", *versions, *goal],
        cwd=work,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        cause = done.stdout.strip().partition("\n")[0].rpartition("[ERROR] ")[2]
        raise ScdacError(
            "Maven could not fetch Beam's Flink runner; check the network and ~/.m2/settings.xml."
            f"\n{cause[:400]}"
        )
    return sorted((work / "lib").glob("*.jar"))


def _assemble(path: Path, libraries: list[Path]) -> None:
    """One flat jar: Flink would copy jars within it to every process twice, which takes seconds."""
    files: dict[str, bytes] = {}
    for library in libraries:
        with zipfile.ZipFile(library) as jar:
            for name in jar.namelist():
                if name.startswith("META-INF/services/"):
                    files[name] = files.get(name, b"") + jar.read(name) + b"\n"
                elif name.startswith(("META-INF/LICENSE", "META-INF/NOTICE")):
                    files[f"{name}-{library.stem}"] = jar.read(name)
                elif not _UNUSED.match(name):
                    files.setdefault(name, jar.read(name))
    files[CLASS] = bind_loopback(files[CLASS])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as jar:
        jar.writestr("META-INF/MANIFEST.MF", f"Manifest-Version: 1.0\nMain-Class: {MAIN_CLASS}\n")
        for name, content in files.items():
            if not name.endswith("/"):
                jar.writestr(name, content)
