# Any image with Python 3.11 or newer on glibc will do.
ARG PYTHON_IMAGE=python:3.11-slim-bookworm

# If the folder WHEELS of the build context holds wheels, the build uses them and needs no network.
# A shell looks for it, because BuildKit refuses to copy from a folder whose parent is absent.
FROM ${PYTHON_IMAGE} AS wheels
LABEL org.opencontainers.image.title=dlm-fusion
ARG WHEELS=wheels
COPY . /context
RUN mkdir /wheels && { cp "/context/$WHEELS"/*.whl /wheels 2>/dev/null || echo "No wheels in $WHEELS: using the package index"; }

# The libraries come first and alone, so that a change to the source does not install them again.
FROM ${PYTHON_IMAGE} AS build
LABEL org.opencontainers.image.title=dlm-fusion
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY --from=wheels /wheels /wheels
COPY constraints.txt pyproject.toml ./
RUN if ls /wheels/*.whl >/dev/null 2>&1; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' >/etc/pip.conf; \
    fi \
    && python3 -m venv /opt/venv \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" \
        >requirements.txt \
    && /opt/venv/bin/pip install --quiet --constraint constraints.txt --requirement requirements.txt

FROM build AS wheel
COPY README.md ./
COPY dlm dlm
COPY fusion_store fusion_store
COPY sensor_client sensor_client
COPY service service
COPY worker worker
RUN /opt/venv/bin/pip wheel --quiet --no-deps --wheel-dir /dist .

FROM ${PYTHON_IMAGE}
LABEL org.opencontainers.image.title=dlm-fusion
RUN useradd --uid 10001 --create-home fusion && install -d -o fusion /data /opt/kernels
COPY --from=build /opt/venv /opt/venv
COPY --from=wheel /dist /dist
RUN /opt/venv/bin/pip install --quiet --no-cache-dir --no-index --no-deps /dist/*.whl

# Kernels for the baseline CPU run on any host. Empty, they use the building CPU's instructions,
# and another model compiles them again.
ARG NUMBA_CPU_NAME=generic
ENV PATH=/opt/venv/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    DLM_CACHE_DIR=/opt/kernels \
    NUMBA_CPU_NAME=${NUMBA_CPU_NAME}
USER 10001
WORKDIR /data
RUN python -c 'import dlm; dlm.warm_up()'

EXPOSE 8000
CMD ["fusion-center", "serve", "--host", "0.0.0.0"]
