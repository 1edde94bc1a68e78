FROM python:3.12-slim

WORKDIR /src
COPY pyproject.toml hatch_build.py constraints.txt README.md ./
COPY service service
COPY simulator simulator
RUN pip install --no-cache-dir -c constraints.txt . \
    && useradd --create-home --uid 10001 slicewise \
    && install --directory --owner slicewise --mode 700 /secrets

USER slicewise
WORKDIR /home/slicewise
ENV SLICEWISE_HOST=0.0.0.0 SLICEWISE_PORT=8000
EXPOSE 8000

HEALTHCHECK --interval=5s --timeout=3s --start-period=30s CMD ["python", "-c", "import os, urllib.request; urllib.request.urlopen(f'http://127.0.0.1:{os.environ[\"SLICEWISE_PORT\"]}/healthz')"]
CMD ["slicewise", "serve"]
