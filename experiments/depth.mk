# The deep figures of docs/results/rates.md. The runs of monte-carlo on bb288 save their decodes beside their results.
.PHONY: depth seeds curve two-gross

SAVING = --checkpoint $@.saved

out/surface-%-z.model: $(SOURCES) | $(DEVELOP)
	$(BEGIN) .venv/bin/stim gen --code surface_code --task rotated_memory_z --distance $* --rounds $* \
	  $(call NOISE,0.001) | dem-build - --rounds $* --basis z $(END)
out/toric-%.model: $(SOURCES) | $(DEVELOP)
	$(BEGIN) PYTHONPATH=tests .venv/bin/python -c \
	  'import demts, exact, sys; demts.write(demts.dem_build(exact.toric($*)), sys.stdout.buffer)' $(END)

out/toric-20.deep: DEEP = --precision 0.2
out/%.deep: out/%.model
	$(BEGIN) monte-carlo --split --decoder pymatching $(DEEP) < $< $(END)
out/%.deeper: out/%.model
	$(BEGIN) monte-carlo --split --decoder pymatching --p 0.0001 < $< $(END)

depth: $(patsubst %,out/%.deep,surface-21-z surface-25-z toric-16 toric-20) out/surface-21-z.deeper
	@floor $^

# Whether long descents scatter as their error bars say.
out/toric-18.seed-%: out/toric-18.model
	$(BEGIN) monte-carlo --split --decoder pymatching --precision 0.2 --shrink 0 --seed $* < $< $(END)
out/bb144-escape.seed-%: out/bb144.model
	$(BEGIN) monte-carlo --split --decoder escape --precision 0.25 --shrink 0 --seed $* $(SAVING) $(ON) < $< $(END)
seeds: $(addprefix out/toric-18.seed-,$(shell seq 20)) $(addprefix out/bb144-escape.seed-,1 2 3 4)
	@for run in $^; do floor $$run | sed -n 1p; done

out/bb144-int16.injected: out/bb144-a4.sets
	$(BEGIN) inject --set arithmetic=int16 < $< $(END)
out/bb144.curve: out/bb144-int16.injected
	$(BEGIN) monte-carlo --split --p 0.003,0.002,0.001,0.0003,0.0001 < $< $(END)
curve: out/bb144.curve
	@floor $<

TWO_GROSS = monte-carlo --split --decoder relay --set arithmetic=int16 --precision 0.15 $(ON)
out/bb288.seed-1: ALSO = --p 0.001,0.003 --shrink 60
out/bb288.seed-%: out/bb288.model
	$(BEGIN) $(TWO_GROSS) --seed $* $(ALSO) $(SAVING) < $< $(END)
out/bb288.injected: out/bb288-a5.sets
	$(BEGIN) inject --set arithmetic=int16 --w-max 5 --budget 500000 < $< $(END)
out/bb288.plain: out/bb288.model
	$(BEGIN) monte-carlo --set arithmetic=int16 --p 0.003 --max-errors 30 --max-shots 1e7 --shrink 0 $(SAVING) < $< $(END)
out/bb288.cures: out/bb288.seed-1
	$(BEGIN) .venv/bin/python experiments/cures.py $< $(END)

two-gross: $(patsubst %,out/bb288.%,seed-0 seed-1 injected plain cures)
	@floor $(filter-out %.cures,$^) && lets-table --by shape $< && cat out/bb288.cures
