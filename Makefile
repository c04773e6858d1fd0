# Results are files under out/. Each appears only once it is whole, and is made again when the source changes.
SHELL := bash
.SHELLFLAGS := -o pipefail -c
.SECONDARY:
.DELETE_ON_ERROR:
PYTHON ?= python3
export PATH := $(CURDIR)/bin:$(PATH)

BEGIN = mkdir -p $(@D); trap 'rm -f $@.partial' EXIT;
END = > $@.partial && mv $@.partial $@
READY := .venv/installed
DEVELOP := .venv/installed-dev
SOURCES := $(shell find demts -name '*.py') pyproject.toml Makefile
AVX2 := NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma,+bmi,+bmi2
DECODERS := relay elms impulse

.PHONY: all setup rate test test-docs test-oldest calibrate planner-rules lint bench paper paper-elms paper-impulse paper-all bb72 guided others scale data clean

all: out/floor.txt
	@cat $<

rate: out/rate.txt
	@cat $<

setup: $(READY)

$(READY): pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --disable-pip-version-check -c requirements-dev.txt -e .
	touch $@

$(DEVELOP): $(READY)
	.venv/bin/python -m pip install --quiet --disable-pip-version-check -r requirements-dev.txt
	touch $@

test: $(DEVELOP)
	.venv/bin/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

test-docs: $(DEVELOP)
	.venv/bin/python -m pytest -q -m shell

# The tests, with each dependency at the lowest version that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv out/oldest
	grep -oE '"[][a-z]+>=[0-9.]+"' pyproject.toml | tr -d '"' | grep -v setuptools | sed 's/>=/==/' > out/oldest/pins
	out/oldest/bin/python -m pip install --quiet --disable-pip-version-check -r out/oldest/pins pytest networkx -e .
	out/oldest/bin/python -m pytest -q

calibrate: $(DEVELOP)
	.venv/bin/python -m pytest -q -s -m slow

planner-rules: $(DEVELOP)
	PYTHONPATH=tests .venv/bin/python bench/planner_rules.py 5

lint: $(DEVELOP)
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

bench: $(DEVELOP)
	PYTHONPATH=tests .venv/bin/python bench/decoders.py
	if grep -qs avx512bw /proc/cpuinfo; then $(AVX2) .venv/bin/python bench/decoders.py --relay-only; fi
	.venv/bin/python bench/pipeline.py
	.venv/bin/python bench/lanes.py
	.venv/bin/python bench/splitting.py $(wildcard $(IBM)/ibm-bb144-memory-z.stim)

clean:
	rm -rf out

out/floor.txt: $(SOURCES) | $(READY)
	$(BEGIN) dem-build | lets-cycles | lets-expand | inject --decoder relay | floor $(END)

out/rate.txt: out/bb144-a4.relay.total
	$(BEGIN) floor < $< $(END)

# Catalogues: out/CODE-aN.sets holds the LETS with a ≤ N and b ≤ 5.
out/%.sets: $(SOURCES) | $(READY)
	$(BEGIN) dem-build --code $(firstword $(subst -a, ,$*)) | lets-cycles --a-max $(lastword $(subst -a, ,$*)) | lets-expand $(END)

# Injections: out/CODE-aN.DECODER. On bb144, stop_weight=4 changes no outcome if the distance exceeds 8.
out/bb144-%.elms out/bb144-%.impulse: SETTINGS = --set stop_weight=4
out/bb144-a5.elms out/bb144-a5.impulse: BUDGET = --budget 200000
out/bb144-a6.relay: BUDGET = --budget 2000000
out/bb288-a5.relay: BUDGET = --budget 600000
INJECT = $(BEGIN) inject --decoder $(subst .,,$(suffix $@)) $(SETTINGS) $(BUDGET) < $< $(END)

out/%.relay: out/%.sets
	$(INJECT)
out/%.elms: out/%.sets
	$(INJECT)
out/%.impulse: out/%.sets
	$(INJECT)

# Sampling adds to a run: out/RUN.total, out/RUN.guided, out/RUN.mc, or several of them in turn.
out/%.total: out/%
	$(BEGIN) monte-carlo --split $(SPLIT) < $< $(END)
out/bb144-%.mc: MC_P = 0.005
out/bb144-a5.relay.guided.mc: MC_P = 0.003,0.004,0.005
out/bb144-%.mc: out/bb144-%
	$(BEGIN) monte-carlo --p $(MC_P) --cores 0 < $< $(END)
out/bb144-%.guided: out/bb144-%
	$(BEGIN) monte-carlo --guided --max-errors 1200 < $< $(END)

# On bb72 a pass at a higher p finds cores for the guided list. The shots compared with it come last.
BB72_P := 0.0015
out/bb72-a4.relay.%: BB72_P := 0.0005
out/bb72-%.cores: out/bb72-%
	$(BEGIN) monte-carlo --p 0.003 --max-errors 200 --cores 200 < $< $(END)
out/bb72-%.guided: out/bb72-%.cores
	$(BEGIN) monte-carlo --guided --p $(BB72_P) < $< $(END)
out/bb72-%.mc: out/bb72-%
	$(BEGIN) monte-carlo --p $(BB72_P) --max-shots 1e8 < $< $(END)

# Other people's decoders, which come with the development packages.
out/bb72.bposd: out/bb72-a4.sets | $(DEVELOP)
	$(BEGIN) inject --decoder bposd --budget 20000 < $< | monte-carlo --p 0.003 --cores 0 $(END)
out/surface3.pymatching out/surface3.relay: out/surface3.%: data/surface3.stim $(SOURCES) | $(DEVELOP)
	$(BEGIN) dem-build $< --basis z --rounds 3 | lets-cycles | lets-expand | inject --decoder $* \
	  | monte-carlo --guided | monte-carlo --max-errors 400 $(END)

# Any run's tables, plot and page.
out/%.txt: out/%
	$(BEGIN) { floor $< && echo && lets-table $< && echo && lets-table --by topology --top 10 $<; } $(END)
out/%.html: out/%
	demts-report --out $@ $<

paper: out/bb144-a5.relay.txt out/bb144-a5.relay.html
	@cat $<
paper-elms paper-impulse: paper-%: out/bb144-a4.%.txt out/bb144-a5.%.txt out/bb144-a5.%.html
	@cat $(filter %.txt,$^)
paper-all: out/ranks.txt out/report.html
	@cat $<
guided: out/bb144-a5.relay.guided.txt
	@cat $<
bb72: $(DECODERS:%=out/bb72-a4.%.guided.mc.txt)
	@cat $^
others: out/bb72.bposd out/surface3.pymatching out/surface3.relay
	@floor $^
scale: out/bb144-a6.relay.txt out/bb288-a4.relay.txt out/bb288-a5.relay.txt
	@cat $^

# The decoders side by side, and the results that the manual quotes.
CURVES := out/bb144-a5.relay.guided.mc out/bb144-a4.elms.mc out/bb144-a4.impulse.mc
TABLES := $(DECODERS:%=out/bb144-a5.%)
RESULTS := bb144-floor bb144-classes bb144-topologies bb72-floor

out/ranks.txt: $(TABLES)
	$(BEGIN) lets-table --by topology --top 3 $^ $(END)
out/report.html: $(CURVES)
	demts-report --out $@ $^
out/floor.png: $(CURVES)
	floor --plot $@ $^ > /dev/null
out/topologies.png: out/bb144-a5.relay
	lets-table --top 3 --draw $@ $< > /dev/null
out/bb144-floor.csv: $(CURVES)
	$(BEGIN) floor --format csv $^ $(END)
out/bb144-classes.csv: $(TABLES)
	$(BEGIN) lets-table --format csv $^ $(END)
out/bb144-topologies.csv: $(TABLES)
	$(BEGIN) lets-table --by topology --top 10 --format csv $^ $(END)
out/bb72-floor.csv: $(DECODERS:%=out/bb72-a4.%.guided.mc)
	$(BEGIN) floor --format csv $^ $(END)

data: $(RESULTS:%=out/%.csv) out/floor.png out/topologies.png
	cp $(filter %.csv,$^) data/results/
	cp $(filter %.png,$^) docs/

# IBM's circuits come with relay-bp's tests. IBM names the folder that holds them, under these names.
IBM ?= ../shared/samples
include results/*.mk
