# The figures of docs/results/rates.md.
.PHONY: rates rates-ibm causes outside

NOISE = --after_clifford_depolarization $(1) --after_reset_flip_probability $(1) \
  --before_measure_flip_probability $(1) --before_round_data_depolarization $(1)

out/surface-%.model: $(SOURCES) | $(DEVELOP)
	$(BEGIN) .venv/bin/stim gen --code surface_code --task rotated_memory_z --distance $* --rounds $* \
	  $(call NOISE,0.001) | dem-build - --rounds $* $(END)
out/colour-%.model: $(SOURCES) | $(DEVELOP)
	$(BEGIN) .venv/bin/stim gen --code color_code --task memory_xyz --distance $* --rounds $* \
	  $(call NOISE,0.001) | dem-build - --rounds $* $(END)
out/bb%.model: $(SOURCES) | $(DEVELOP)
	$(BEGIN) dem-build --code bb$* $(END)

out/ibm72.model: $(IBM)/ibm-bb72-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 $(END)
out/ibm144.model: $(IBM)/ibm-bb144-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --basis z --rounds 12 $(END)
out/ibm144-a%.sets: out/ibm144.model
	$(BEGIN) lets-cycles --a-max $* < $< | lets-expand $(END)

# Splitting, and then plain shots at the same p: out/MODEL.DECODER.both.
out/bb72.relay.both: BOTH_P = 0.0005
out/bb72.elms.both: BOTH_P = 0.0015
out/bb72.bposd.both out/ibm72.relay.both: BOTH_P = 0.002
out/%.both: BOTH_P ?= 0.001
.SECONDEXPANSION:
out/%.both: out/$$(basename $$*).model
	$(BEGIN) monte-carlo --split --decoder $(subst .,,$(suffix $*)) --p $(BOTH_P) < $< \
	  | monte-carlo --p $(BOTH_P) --max-shots 1e8 --shrink 0 $(END)

rates: $(patsubst %,out/%.both,bb72.relay bb72.elms bb72.bposd surface-7.pymatching colour-5.relay)
	@floor $^
rates-ibm: out/ibm72.relay.both out/ibm144-a4.relay.total
	@floor $^

out/bb144.causes: out/bb144-a4.relay
	$(BEGIN) monte-carlo --split --shrink 150 < $< $(END)
causes: out/bb144.causes out/bb144.causes.html
	@floor $< && lets-table --by core $< && lets-table --by origin $< && lets-table --by round $<

# Other people's decoders against sinter. Tesseract is too large for the locked packages.
outside: $(DEVELOP)
	.venv/bin/python -m pip install --quiet -c requirements-dev.txt chromobius tesseract-decoder==0.1.1.dev20260822020007
	.venv/bin/python experiments/outside.py $(IBM)
