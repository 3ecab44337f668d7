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
# Fills the cache with the kernels of the daemon and of the replay, and with the XNYS calendar.
RUN NGARCH_CACHE_DIR=/opt/ngarch/cache /opt/ngarch/bin/ngarch fit heston --ticks 1 >/dev/null \
    && chmod -R a+rX /opt/ngarch/cache

FROM ${BASE}
COPY --from=build /opt/ngarch /opt/ngarch
RUN install -d -o 10001 -g 10001 /var/lib/ngarch
ENV PATH=/opt/ngarch/bin:$PATH NGARCH_CACHE_DIR=/opt/ngarch/cache
USER 10001:10001
EXPOSE 5556 8050 9464
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s \
    CMD ["python3", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 9464); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["ngarch"]
CMD ["serve"]
