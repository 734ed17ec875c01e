# One image for every role. From the top of the checkout: docker build -f deploy/Dockerfile -t ray-hodge .
FROM python:3.11-slim-bookworm

# No virtual environment: KubeRay may call `ray` from a login shell, which resets PATH.
RUN --mount=type=bind,target=/source \
    pip install --no-cache-dir --only-binary :all: -c /source/constraints.txt hatchling \
    && pip install --no-cache-dir --only-binary :all: -c /source/constraints.txt --no-build-isolation '/source[feeds]' \
    && install /source/deploy/start-host /source/deploy/start-network /usr/local/bin

# Numba caches compiled code under the home folder.
RUN useradd --uid 10001 --user-group --create-home ray-hodge && install -d -o ray-hodge -g ray-hodge /data
USER 10001:10001
WORKDIR /data

# Ray's object store would take 30% of the memory, and must fit in /dev/shm.
ENV RAY_DEFAULT_OBJECT_STORE_MAX_MEMORY_BYTES=1000000000 PYTHONUNBUFFERED=1
EXPOSE 8420
CMD ["ray-hodge", "--help"]
