# Flink with scdac: the image of the JobManager, the TaskManagers and the submitting command.
# UNTESTED: it has been linted, but never built. From the top of the repository:
#   docker build --file deploy/Dockerfile --tag scdac-flink:0.1.0 .
FROM flink:1.20.3-java17 AS flink

# Workers must run the same minor version of Python as the command that submits to them.
FROM python:3.11-slim-bookworm
# Flink's entry point looks for libjemalloc.so, which only the -dev package has.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends \
        gettext-base gosu libjemalloc-dev maven openjdk-17-jre-headless procps \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 9999 --user-group --create-home flink \
    && install --directory --owner flink --group flink /data /state
COPY --from=flink --chown=flink:flink /opt/flink /opt/flink
COPY --from=flink /docker-entrypoint.sh /docker-entrypoint.sh

ARG EXTRAS=kafka
COPY setup.py pyproject.toml README.md LICENSE /src/
COPY scdac /src/scdac
COPY transforms /src/transforms
COPY pipeline /src/pipeline
RUN pip install --no-cache-dir "/src[${EXTRAS}]" && rm -rf /src

ENV FLINK_HOME=/opt/flink \
    PATH=/opt/flink/bin:$PATH \
    NUMBA_CACHE_DIR=/home/flink/kernels
USER 9999
# Fetch Beam's runner and compile the kernels now, so that no job has to.
RUN python -c "from pipeline.runners.flink.jar import runner_jar; runner_jar()" \
    && rm -rf /home/flink/.m2 \
    && printf '1 2\n2 3\n1 3\n' >/tmp/edges.txt \
    && SCDAC_COMPILE=1 scdac run /tmp/edges.txt --query 1

WORKDIR /opt/flink
ENTRYPOINT ["/docker-entrypoint.sh"]
CMD ["help"]
