ARG PYTHON=3.11
FROM python:${PYTHON}-slim AS build
# Such as --build-arg EXTRAS=grpc,qiskit
ARG EXTRAS=""
COPY pyproject.toml README.md /source/
COPY eqs_serve /source/eqs_serve
COPY builder /source/builder
RUN python -m venv /opt/eqs && /opt/eqs/bin/pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}"
# A tiny bundle of each kind calls all the compiled code. It is kept inside the installed package.
COPY tests/bundle/formats /formats
RUN /opt/eqs/bin/eqs warm --portable /formats/*

FROM python:${PYTHON}-slim
COPY --from=build /opt/eqs /opt/eqs
COPY deploy/healthcheck.py /opt/eqs/
COPY models /mnt/models
# A CPU that the image has no code for compiles its own into /var/cache/eqs.
RUN install -d -o 10001 -g 10001 /var/cache/eqs
ENV PATH=/opt/eqs/bin:$PATH XDG_CACHE_HOME=/var/cache/eqs OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER 10001:10001
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s --start-period=120s \
    CMD ["python", "/opt/eqs/healthcheck.py"]
ENTRYPOINT ["eqs", "serve", "--host", "0.0.0.0", "--port", "8080", "--models", "/mnt/models"]
