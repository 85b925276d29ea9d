# Build from the repository's root: docker build -f deploy/Dockerfile -t distsel .
FROM python:3.12-slim
COPY pyproject.toml README.md /source/
COPY distsel /source/distsel
RUN pip install --no-cache-dir "/source[all]" bokeh && useradd --create-home distsel
USER distsel
WORKDIR /home/distsel
CMD ["distsel", "--help"]
