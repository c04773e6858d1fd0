# The figures of docs/results/paper.md. Its rules for catalogues and injections serve the other files too.
.PHONY: rate paper paper-elms paper-impulse paper-all bb72 guided others scale data

DECODERS := relay elms impulse

rate: out/rate.txt
	@cat $<
out/rate.txt: out/bb144-a4.relay.total
	$(BEGIN) floor $< $(END)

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
	$(BEGIN) monte-carlo --p $(MC_P) --shrink 0 < $< $(END)
out/bb144-%.guided: out/bb144-%
	$(BEGIN) monte-carlo --guided --max-errors 1200 < $< $(END)

# On bb72 a pass at a higher p finds cores for the guided list. The shots compared with it come last.
BB72_P := 0.0015
out/bb72-a4.relay.%: BB72_P := 0.0005
out/bb72-%.cores: out/bb72-%
	$(BEGIN) monte-carlo --p 0.003 --max-errors 200 --shrink 200 < $< $(END)
out/bb72-%.guided: out/bb72-%.cores
	$(BEGIN) monte-carlo --guided --p $(BB72_P) < $< $(END)
out/bb72-%.mc: out/bb72-%
	$(BEGIN) monte-carlo --p $(BB72_P) --max-shots 1e8 < $< $(END)

# Other people's decoders, which come with the development packages.
out/bb72.bposd: out/bb72-a4.sets | $(DEVELOP)
	$(BEGIN) inject --decoder bposd --budget 20000 < $< | monte-carlo --p 0.003 --shrink 0 $(END)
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
out/trace.png: out/bb144-a4.relay
	demts-replay --case 0 --draw $@ $<
out/bb144-floor.csv: $(CURVES)
	$(BEGIN) floor --format csv $^ $(END)
out/bb144-classes.csv: $(TABLES)
	$(BEGIN) lets-table --format csv $^ $(END)
out/bb144-topologies.csv: $(TABLES)
	$(BEGIN) lets-table --by topology --top 10 --format csv $^ $(END)
out/bb72-floor.csv: $(DECODERS:%=out/bb72-a4.%.guided.mc)
	$(BEGIN) floor --format csv $^ $(END)

data: $(RESULTS:%=out/%.csv) out/floor.png out/topologies.png out/trace.png
	cp $(filter %.csv,$^) experiments/results/
	cp $(filter %.png,$^) docs/pictures/
	.venv/bin/python experiments/pictures.py docs/pictures
