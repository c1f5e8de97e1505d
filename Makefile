# Each target first sets up what it needs, in a virtual environment. None needs root.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint man figures bench

demo: $(VENV)/.has-rfc
	@sh scripts/demo.sh

test: $(VENV)/.has-tools
	"$(BIN)/python" -m compileall -q rfc_cli
	"$(BIN)/pytest" -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.has-tools
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

man: $(VENV)/.has-rfc
	"$(BIN)/python" -m scripts.man man

figures: $(VENV)/.has-tools
	"$(BIN)/python" -m scripts.figures docs/figures

bench: $(VENV)/.has-peers
	"$(BIN)/python" -m benchmarks $(ARGS)

$(VENV)/.has-rfc: pyproject.toml setup.py $(wildcard rfc_cli/field/native/*)
	$(PYTHON) -m venv "$(VENV)"
	$(INSTALL) -e .
	@touch $@

# s3fs accepts few releases of botocore, and moto wants boto3, which must match it. Left to find
# such a pair by itself, pip searches for many minutes.
$(VENV)/.has-tools: $(VENV)/.has-rfc
	$(INSTALL) -e '.[s3,sftp,http,dask,plot]'
	$(INSTALL) -e '.[test,lint]' $$("$(BIN)/python" -c \
		'from botocore import __version__ as v; print(f"botocore=={v} boto3=={v}")')
	@touch $@

$(VENV)/.has-peers: $(VENV)/.has-rfc
	$(INSTALL) -e '.[bench]'
	@touch $@
