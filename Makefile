# make             Set up .venv, and print the error floor of Relay-BP on the gross code.
# make test        Set up, and run the tests.
# make setup       Only set up, so that the commands in bin/ work.
# make lint        Run ruff and mypy.
# make test-docs   Run every shell example of the manual.
# make test-gpu    Run the tests of --device cuda on a card, and look for races there.
# make test-oldest Run the tests with each dependency at the lowest version allowed.
# make calibrate   Run the slow tests, such as the estimators over many seeds. They take about an hour.
# make bench       Time the decoders and the pipeline.
# make bench-gpu   Time them on a card, beside two cores.
# make clean       Delete out/, where all results go.
#
# The targets behind the manual's figures are listed in experiments/README.md.

.PHONY: all setup test test-docs test-gpu test-oldest calibrate lint bench bench-gpu clean
SHELL := bash
.SHELLFLAGS := -o pipefail -c
.SECONDARY:
.DELETE_ON_ERROR:
PYTHON ?= python3
export PATH := $(CURDIR)/bin:$(PATH)

# Python compiles the few modules that it imports as it goes, which is quicker than compiling them all now.
INSTALL := pip install --quiet --disable-pip-version-check --no-compile
READY := .venv/installed
DEVELOP := .venv/installed-dev
# A result is made again when any of these changes.
SOURCES := $(shell find demts -name '*.py') pyproject.toml Makefile
# A recipe between these two writes its stdout to the target, which appears only once it is whole.
BEGIN = mkdir -p $(@D); trap 'rm -f $@.partial' EXIT;
END = > $@.partial && mv $@.partial $@
# This folder holds other people's circuits. The benchmark uses one if it is there.
IBM ?= ../shared/samples
# With DEVICE=cuda, the longest experiments decode on a card.
DEVICE ?= cpu
ON = --device $(DEVICE)

all: out/floor.txt
	@cat $<

out/floor.txt: $(SOURCES) | $(READY)
	$(BEGIN) dem-build | lets-cycles | lets-expand | inject --decoder relay | floor $(END)

setup: $(READY)

$(READY): pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m $(INSTALL) -c requirements-dev.txt -e .
	touch $@

$(DEVELOP): pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m $(INSTALL) -r requirements-dev.txt -e .
	touch $(READY) $@

# Each core already runs tests, so the threads of BLAS would only get in their way.
# Many tests start Python anew, and would each compile the libraries again if it kept no bytecode.
test: export PYTHONDONTWRITEBYTECODE =
test: $(DEVELOP)
	OPENBLAS_NUM_THREADS=1 .venv/bin/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

test-docs: $(DEVELOP)
	.venv/bin/python -m pytest -q -m shell --numprocesses auto --maxprocesses 4 --dist worksteal

ON_CARD := .venv/bin/python -m pytest -q --card tests/test_card.py tests/test_card_at_size.py
SANITIZED := -k 'each_decoder or random_models or too_large or all_its_turns or true_noise or few_short'
test-gpu: $(DEVELOP)
	.venv/bin/python -m $(INSTALL) -e '.[cuda]'
	$(ON_CARD)
	for tool in racecheck memcheck synccheck; do \
	  compute-sanitizer --tool $$tool --error-exitcode 1 $(ON_CARD) $(SANITIZED) || exit; done

test-oldest:
	$(PYTHON) -m venv out/oldest
	grep -oE '"[][a-z-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | grep -v setuptools | sed 's/>=/==/' > out/oldest/pins
	out/oldest/bin/python -m $(INSTALL) -r out/oldest/pins pytest networkx -e .
	out/oldest/bin/python -m pytest -q

calibrate: $(DEVELOP)
	.venv/bin/python -m pytest -q -s -m slow

lint: $(DEVELOP)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

AVX2 := NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi,+bmi2
bench: $(DEVELOP)
	PYTHONPATH=tests .venv/bin/python bench/decoders.py
	if grep -qs avx512bw /proc/cpuinfo; then $(AVX2) .venv/bin/python bench/decoders.py --relay-only; fi
	.venv/bin/python bench/bposd.py $(wildcard $(IBM)/ibm-bb144-memory-z.stim)
	.venv/bin/python bench/pipeline.py
	.venv/bin/python bench/lanes.py
	.venv/bin/python bench/splitting.py $(wildcard $(IBM)/ibm-bb144-memory-z.stim)

bench-gpu: $(DEVELOP)
	.venv/bin/python bench/card.py

clean:
	rm -rf out

# The first file has general rules, which the others build on.
include experiments/paper.mk $(filter-out %/paper.mk,$(wildcard experiments/*.mk))
