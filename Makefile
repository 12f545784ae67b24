BIN := .venv/bin
READY := .venv/.ready
OPERATOR ?= 1
# Arguments for pytest, as in: make test ARGS='tests/engine -k retry'
ARGS ?=

.PHONY: help demo test lint up down generate lock format

help: ## List these commands
	@sed -n 's/^\([a-z]*\):.*## \(.*\)/make \1\t\2/p' Makefile | expand -t 16

demo: $(READY) ## Run an example on a throwaway cluster
	@$(BIN)/python -m hack.demo

test: $(READY) ## Run every test
	$(BIN)/python -m pytest $(ARGS)

lint: $(READY) ## Check style, types, layers and generated files
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m hack.generate --check

up: $(READY) ## Start a local cluster, Postgres and (unless OPERATOR=0) the operator
	@$(BIN)/python -m hack.local up $(if $(filter 0,$(OPERATOR)),--no-operator)

down: $(READY) ## Stop them, and delete their data
	@$(BIN)/python -m hack.local down

generate: $(READY) ## Write crds/ from the models
	$(BIN)/python -m hack.generate

format: $(READY) ## Format the code
	$(BIN)/ruff format

lock: ## Lock the dependencies after a change to pyproject.toml
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --no-header \
		pyproject.toml --group dev --output-file requirements.lock

$(READY): pyproject.toml requirements.lock hack/bootstrap.sh
	@hack/bootstrap.sh
	@touch $@
