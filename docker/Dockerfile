# One image for the coordinator, the proxy and the sites. See docs/deployment.md.
#   docker build -f docker/Dockerfile -t fedts .

# Any Debian image whose python3 is 3.11 or later and has venv.
ARG BASE=python:3.11-slim-bookworm

# Empty, unless replaced with --build-context wheels=DIR.
FROM scratch AS wheels
WORKDIR /

FROM ${BASE} AS build
# Set it to nothing to take torch from the wheels folder or from wherever pip's settings point.
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
ENV PATH=/opt/fedts/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# With this set, bytecode is tied to its source by hash, not by time. Image layers may round file
# times, and a user who cannot write here would then compile the source at every start.
ENV SOURCE_DATE_EPOCH=1000000000
WORKDIR /src

COPY constraints.txt ./
RUN --mount=type=secret,id=pip,target=/etc/pip.conf \
    --mount=type=bind,from=wheels,target=/wheels \
    python3 -m venv /opt/fedts \
    && pip install --no-deps -f /wheels ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} \
        -c constraints.txt torch \
    && if grep -Eq "^cuda\b.*= *['\"]" /opt/fedts/lib/python3*/site-packages/torch/version.py; \
        then echo "pip chose a CUDA build of torch. Offer it a CPU wheel." >&2; exit 1; fi

# Dependencies come before the source, so that a change to the code reuses their layer.
COPY pyproject.toml ./
RUN --mount=type=secret,id=pip,target=/etc/pip.conf \
    --mount=type=bind,from=wheels,target=/wheels \
    python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies'].get('privacy', []), sep='\n')" > needs.txt \
    && pip install -f /wheels -c constraints.txt -r needs.txt

COPY . .
RUN --mount=type=secret,id=pip,target=/etc/pip.conf \
    --mount=type=bind,from=wheels,target=/wheels \
    pip install --no-deps -f /wheels . \
    && pip check \
    && install -m 644 docker/kernel_cache.py /opt/fedts/lib/python3*/site-packages/ \
    && python -m compileall -q /opt/fedts/lib/python3*/site-packages/kernel_cache.py \
    && python docker/warm.py

FROM ${BASE}
RUN if [ ! -x /usr/sbin/nginx ]; then \
        apt-get update \
        && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends nginx \
        && apt-get clean && rm -rf /var/lib/apt/lists/*; \
    fi \
    && groupadd --gid 10001 fedts \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /state fedts \
    && install -d -o fedts -g fedts /state \
    && chown -R fedts:fedts /var/lib/nginx /var/log/nginx
# Python's own images ship the standard library without bytecode.
RUN python3 -m compileall -q -f --invalidation-mode checked-hash -x '/(tests?|site-packages)/' \
    "$(python3 -c "import sysconfig; print(sysconfig.get_path('stdlib'))")"
COPY --from=build /opt/fedts /opt/fedts
ENV PATH=/opt/fedts/bin:$PATH \
    HOME=/state \
    PYTHONUNBUFFERED=1 \
    FLWR_TELEMETRY_ENABLED=0 \
    FLWR_DISABLE_UPDATE_CHECK=1 \
    FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION=1 \
    NUMBA_CACHE_LOCATOR_CLASSES=kernel_cache.Locator
USER 10001:10001
WORKDIR /state
CMD ["fedts", "--help"]
