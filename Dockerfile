FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY . .
# The lock file pins versions; as a constraint, it does not bring the development tools along.
RUN uv venv /opt/undrift \
    && uv pip install --python /opt/undrift --compile-bytecode --constraint requirements.lock ".[s3]"

FROM python:3.11-slim
COPY --from=build /opt/undrift /opt/undrift
RUN useradd --create-home undrift && install --directory --owner undrift /data
ENV PATH=/opt/undrift/bin:$PATH NUMBA_CACHE_DIR=/home/undrift/.cache/numba
USER undrift
RUN python -m da_engine.warming
WORKDIR /data
EXPOSE 8000
ENTRYPOINT ["undrift"]
# It will not listen there until `keys create` has been run on the same volume.
CMD ["serve", "--host", "0.0.0.0"]
