# From the repository's root: docker build -f docker/Dockerfile -t coverlab .
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget, and rasterio's wheel needs libexpat.
RUN apt-get update \
    && apt-get install -y --no-install-recommends libexpat1 wget \
    && rm -rf /var/lib/apt/lists/*

# The dependencies come first, so that an edit to coverlab does not install them again.
COPY pyproject.toml constraints.txt /opt/coverlab/
RUN python -c "import tomllib; p = tomllib.load(open('/opt/coverlab/pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies']['cluster'], sep='\n')" > /opt/coverlab/needed.txt \
    && pip install --no-cache-dir -c /opt/coverlab/constraints.txt -r /opt/coverlab/needed.txt

COPY README.md /opt/coverlab/
COPY conf /opt/coverlab/conf
COPY src /opt/coverlab/src
RUN pip install --no-cache-dir -c /opt/coverlab/constraints.txt "/opt/coverlab[cluster]"

# Without ray_bootstrap_config.yaml, a plain `ray start` asks cloud metadata addresses.
RUN useradd --create-home --uid 1000 coverlab \
    && echo '{}' > /home/coverlab/ray_bootstrap_config.yaml \
    && install -d -o coverlab -g coverlab /results /artifacts

ENV HOME=/home/coverlab \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled:// \
    RAY_worker_niceness=0 \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI=""

USER 1000:1000
WORKDIR /home/coverlab
CMD ["coverlab", "--help"]
