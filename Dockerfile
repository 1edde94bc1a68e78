ARG PYTHON_IMAGE=python:3.11-slim-bookworm
FROM ${PYTHON_IMAGE}

WORKDIR /src
COPY pyproject.toml hatch_build.py constraints.txt README.md ./
COPY examples examples
COPY service service
COPY simulator simulator
COPY docker-start.sh /usr/local/bin/
RUN pip install --no-cache-dir -c constraints.txt . \
    && useradd --create-home --uid 10001 slicewise \
    && install --directory --owner slicewise --mode 700 /secrets

USER slicewise
WORKDIR /home/slicewise
VOLUME /home/slicewise
ENV SLICEWISE_HOST=0.0.0.0 SLICEWISE_PORT=8000
EXPOSE 8000

HEALTHCHECK --interval=5s --timeout=3s --start-period=30s CMD ["python", "-m", "slicewise.container"]
CMD ["sh", "/usr/local/bin/docker-start.sh"]
