# The figures for both bases in docs/results/decoders.md. out/joint-P.model is IBM's gross circuit with all its noise at P.
.PHONY: both-bases both-bases-others guesses

AS_escape-correlated := --decoder escape-correlated
AS_one-exchange := $(AS_escape-correlated) --set exchanges=1
AS_relay-correlated := --decoder relay-correlated --set arithmetic=int16
AS_correlated-matching := --decoder pymatching-correlated

out/joint-%.model: $(IBM)/ibm-bb144-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) sed 's/(0\.001)/($*)/' $< | dem-build - --rounds 12 $(END)
JOINT_SPLIT = monte-carlo --split $(AS_escape-correlated) --precision 0.25 $(SAVING) $(ON)
out/joint.seed-%: out/joint-0.001.model
	$(BEGIN) $(JOINT_SPLIT) --seed $* < $< $(END)
out/joint-0.002.split: JOINT_SEED = --seed 11
out/joint-%.split: out/joint-%.model
	$(BEGIN) $(JOINT_SPLIT) $(JOINT_SEED) --shrink 0 < $< $(END)
# out/MODEL.DECODER.plain. bb72's failures are cheap, so it gives the closest check of the capped guesses.
PLAIN_STOP := --max-errors 30 --max-shots 1e7
out/ibm72.%.plain: PLAIN_STOP := --max-errors 200 --max-shots 1e8
.SECONDEXPANSION:
out/%.plain: out/$$(basename $$*).model
	$(BEGIN) monte-carlo $(AS) $(PLAIN_STOP) --shrink 0 $(SAVING) < $< $(END)

JOINT := out/joint.seed-0 out/joint.seed-1 $(patsubst %,out/joint-%.split,0.0015 0.002 0.003) \
  $(patsubst %,out/joint-0.003.%.plain,escape-correlated one-exchange relay-correlated) \
  out/joint-0.004.escape-correlated.plain
out/both-bases.csv: $(JOINT) | $(DEVELOP)
	$(BEGIN) .venv/bin/python experiments/measure.py $^ $(END)
both-bases: out/both-bases.csv
	@cat $< && floor $(JOINT)

# Each circuit with both bases, and with the detectors of its memory's basis alone.
out/ibm72-z.model: $(IBM)/ibm-bb72-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --basis z $(END)
out/si1000.model: $(IBM)/si1000-bb72-memory-x.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --p 0.001 $(END)
out/si1000-x.model: $(IBM)/si1000-bb72-memory-x.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --p 0.001 --basis x $(END)

JOINT_OTHERS := $(patsubst %,%.escape-correlated,ibm72 si1000 surface-7 surface-11) \
  $(patsubst %,%.escape,ibm72-z si1000-x surface-7-z surface-11-z) $(patsubst %,surface-%.correlated-matching,7 11)
out/surface-7.escape-correlated.rate out/surface-7-z.escape.rate out/surface-7.correlated-matching.rate: \
  RATE_PRECISION := 0.1
out/ibm72.escape-correlated.rate: RATE_PRECISION := 0.08
out/surface-11%.rate: RATE_SAVING = $(SAVING)
both-bases-others: $(JOINT_OTHERS:%=out/%.rate)
	@floor $^

guesses: $(patsubst %,out/%.escape-correlated.plain,joint-0.004 joint-0.003 ibm72 surface-7)
	@.venv/bin/python experiments/guesses.py $^
