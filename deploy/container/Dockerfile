# Build from the project's root:  docker build -f deploy/container/Dockerfile -t ngarch .
# BASE needs Python 3.11, with its venv module.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
RUN python3 -m venv /opt/ngarch
COPY deploy/container/requirements.txt /src/
RUN /opt/ngarch/bin/pip install --no-cache-dir --no-deps --only-binary=:all: -r /src/requirements.txt
COPY pyproject.toml README.md /src/
COPY surrogate /src/surrogate
COPY daemon /src/daemon
COPY replay /src/replay
RUN /opt/ngarch/bin/pip install --no-cache-dir --no-deps /src && /opt/ngarch/bin/pip check
ENV PATH=/opt/ngarch/bin:$PATH NGARCH_CACHE_DIR=/opt/ngarch/cache
# Fills the cache with the calendars, and with every kernel that any command needs. The kernels are
# compiled for x86-64-v3 if the builder has AVX2, and otherwise for the builder's own processor.
RUN if grep -qw avx2 /proc/cpuinfo; then export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=; fi \
    && ngarch fit heston --scenario stock --ticks 1 \
    && ngarch build --dry-run \
    && ngarch price --h0 1e-4 --beta0 2e-6 --beta1 0.75 --beta2 0.09 --leverage 1.2 \
        --forward 100 --steps 21 --strike 100 \
    && python3 -c "from ngarch.replay import fit; \
        fit('heston', scenario='stock', ticks=1)[0].surface.greeks('90d', 100, 'put')" \
    && chmod -R a+rX "$NGARCH_CACHE_DIR"

FROM ${BASE}
COPY --from=build /opt/ngarch /opt/ngarch
RUN install -d -o 10001 -g 10001 /var/lib/ngarch
ENV PATH=/opt/ngarch/bin:$PATH NGARCH_CACHE_DIR=/opt/ngarch/cache
USER 10001:10001
EXPOSE 5556 8050 9464
HEALTHCHECK --interval=10s --timeout=3s --start-period=600s \
    CMD ["python3", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["ngarch"]
CMD ["serve"]
