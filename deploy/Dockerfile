# One image for every role. From the top of the checkout: docker build -f deploy/Dockerfile -t ray-hodge .
FROM python:3.11-bookworm AS wheels

# pymetis has no wheel for Linux on arm64, so it is built here, where there is a compiler.
RUN --mount=type=bind,target=/source \
    pip wheel --no-cache-dir --no-deps --wheel-dir /wheels -c /source/constraints.txt pymetis

FROM python:3.11-slim-bookworm

# No virtual environment: KubeRay may call `ray` from a login shell, which resets PATH.
RUN --mount=type=bind,target=/source --mount=type=bind,from=wheels,source=/wheels,target=/wheels \
    pip install --no-cache-dir --only-binary :all: -c /source/constraints.txt hatchling /wheels/*.whl \
    && pip install --no-cache-dir --only-binary :all: -c /source/constraints.txt --no-build-isolation '/source[feeds,postgres]' \
    && install /source/deploy/start-host /source/deploy/start-network /usr/local/bin

# Numba caches compiled code under the home folder.
RUN useradd --uid 10001 --user-group --create-home ray-hodge && install -d -o ray-hodge -g ray-hodge /data
USER 10001:10001
WORKDIR /data

# Ray's object store would take 30% of the memory, and must fit in /dev/shm.
ENV RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES=1000000000 PYTHONUNBUFFERED=1
EXPOSE 8420
CMD ["ray-hodge", "--help"]
