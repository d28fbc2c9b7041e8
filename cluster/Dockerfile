# The cluster needs the Python, Dask, NumPy and pandas of the machine that runs the command. From the top of the
# checkout, with that machine's environment active:
#   docker build -f cluster/Dockerfile -t ttdist \
#     --build-arg PYTHON="$(python -c 'import platform; print(platform.python_version())')" \
#     --build-arg PINS="$(pip list --format=freeze | grep -E '^(dask|distributed|numpy|pandas)==' | xargs)" .
ARG PYTHON=3.11
FROM python:${PYTHON}-slim
COPY pyproject.toml README.md LICENSE /src/
COPY ttdist /src/ttdist
COPY pipelines /src/pipelines
COPY cluster /src/cluster
# Requirements for pip, with blanks between them. Without any, the newest versions are installed.
ARG PINS=""
RUN pip install --no-cache-dir "/src[s3]" ${PINS} && useradd --create-home ttdist
USER ttdist
ENV TTDIST_CACHE=/home/ttdist/cache
# A new pod on the same kind of processor then need not compile.
RUN ttdist compile --quiet
