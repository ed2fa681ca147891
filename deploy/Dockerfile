# One image for every rrcal command. Build it from the repository's root:
#   docker build -f deploy/Dockerfile -t rrcal .

# Any glibc image with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
# Set to build/wheels to install from that folder alone, where the build cannot reach a package index.
ARG WHEELS=""
COPY . /src
RUN cd /src \
    && python3 -m venv /opt/rrcal \
    && /opt/rrcal/bin/pip install --no-cache-dir --constraint constraints.txt \
        ${WHEELS:+--no-index --find-links "$WHEELS"} ".[ffmpeg]" \
    && /opt/rrcal/bin/pip uninstall --yes pip setuptools

FROM ${BASE_IMAGE}
RUN install --directory --owner 10001 --group 10001 --mode 700 /data
ENV PATH=/opt/rrcal/bin:$PATH RRCAL_DATA_DIR=/data
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
ENTRYPOINT ["rrcal"]
COPY --from=build /opt/rrcal /opt/rrcal
