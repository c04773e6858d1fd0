# The figures of docs/results/circuits.md. Each search times itself.
.PHONY: distances schedules uniform distance-eleven

out/%.logicals: out/%.model
	$(BEGIN) time lets-logicals < $< $(END)
distances: $(patsubst %,out/bb%.logicals,72 90 108 144 288)
	@lets-table --by logical $^

out/bb144.uniform: $(SOURCES) | $(READY)
	$(BEGIN) dem-build --noise uniform | monte-carlo --split $(AS_relay) --seed 1 $(END)
uniform: out/bb144.uniform
	@floor $<

ROUNDS_bb108 := 10
ROUNDS_gb42 := 6
ROUNDS_product := 4
ROUNDS_lifted := 6
ROUNDS_colour := 7
CSS = --hx out/$*_hx.npy --hz out/$*_hz.npy --rounds $(ROUNDS_$*) $(if $(filter bb108,$*),,--noise uniform) $(AS_relay)
out/%-colouring.csv: | $(DEVELOP)
	mkdir -p out && .venv/bin/python experiments/codes.py $* out
out/%-best.csv: out/%-colouring.csv $(SOURCES)
	$(BEGIN) time demts-schedule $(CSS) $(if $(filter bb108,$*),--layers 7) $(SAVING) $(END)
# The rivals get a fresh seed: qLDPC's edge colouring, and for bb108 IBM's schedule.
out/%.rival: out/%-colouring.csv $(SOURCES)
	$(BEGIN) demts-sweep $(CSS) --schedule $< --basis z,x --precision 0.14 --shrink 0 --out $@.runs $(END)
out/bb108.rival: $(SOURCES) | $(READY)
	$(BEGIN) demts-sweep --code bb108 $(AS_relay) --basis z,x --precision 0.14 --shrink 0 --out $@.runs $(END)
SEARCHED := bb108 gb42 product lifted colour
schedules: $(SEARCHED:%=out/%-best.csv) $(SEARCHED:%=out/%.rival)
	@for code in $(SEARCHED); do floor out/$$code-best.csv.saved/final/*.demts out/$$code.rival.runs/*.demts; done

out/eleven.csv: $(SOURCES) | $(READY)
	$(BEGIN) .venv/bin/python experiments/distance_eleven.py $(END)
out/eleven-%.model: out/eleven.csv
	$(BEGIN) dem-build --schedule $< --noise uniform --basis $* $(END)
out/eleven-%.logicals: out/eleven-%.model
	$(BEGIN) lets-logicals < $< $(END)
out/eleven-z.escape.rate: RATE_P := 0.003
out/eleven-z.escape.rate: RATE_PRECISION := 0.15
out/eleven-z.%.rate: RATE_SHRINK := --shrink 0
distance-eleven: out/eleven-z.logicals out/eleven-x.logicals out/eleven-z.bposd80.rate out/eleven-z.escape.rate
	@lets-table --by logical $(filter %.logicals,$^) && floor $(filter %.rate,$^)
