FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY eqs_serve /source/eqs_serve
COPY builder /source/builder
RUN python -m venv /opt/eqs && /opt/eqs/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/eqs /opt/eqs
COPY models /mnt/models
# Compiled code is specific to a CPU, so it is made where the container runs. Mount a volume at
# /var/cache/eqs to keep it. If that is not writable, each start compiles again.
RUN install -d -o 10001 -g 10001 /var/cache/eqs
ENV PATH=/opt/eqs/bin:$PATH NUMBA_CACHE_DIR=/var/cache/eqs OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=120s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8080/readyz', timeout=2)"]
ENTRYPOINT ["eqs", "serve", "--host", "0.0.0.0", "--port", "8080", "--models", "/mnt/models"]
