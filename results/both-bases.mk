# The figures of docs/both-bases.md. out/joint-P.model is IBM's gross circuit with all its noise at P.
.PHONY: both-bases both-bases-others

AS_escape-correlated := --decoder escape-correlated
AS_relay-correlated := --decoder relay-correlated --set arithmetic=int16
AS_correlated-matching := --decoder bench.matching:correlated

out/joint-%.model: $(IBM)/ibm-bb144-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) sed 's/(0\.001)/($*)/' $< | dem-build - --rounds 12 $(END)
JOINT_SPLIT = monte-carlo --split $(AS_escape-correlated) --precision 0.25 $(SAVING)
out/joint.seed-%: out/joint-0.001.model
	$(BEGIN) $(JOINT_SPLIT) --seed $* < $< $(END)
out/joint-%.split: out/joint-%.model
	$(BEGIN) $(JOINT_SPLIT) --cores 0 < $< $(END)
out/joint-%.plain: out/joint-%.model
	$(BEGIN) monte-carlo $(AS_escape-correlated) --max-errors 30 --max-shots 1e7 --cores 0 $(SAVING) < $< $(END)

both-bases: $(patsubst %,out/joint%,.seed-0 .seed-1 -0.0015.split -0.002.split -0.003.split -0.003.plain -0.004.plain)
	@floor $^

# Each circuit with both bases, and with the detectors of its memory's basis alone.
out/ibm72-z.model: $(IBM)/ibm-bb72-memory-z.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --basis z $(END)
out/si1000.model: $(IBM)/si1000-bb72-memory-x.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --p 0.001 $(END)
out/si1000-x.model: $(IBM)/si1000-bb72-memory-x.stim $(SOURCES) | $(READY)
	$(BEGIN) dem-build $< --rounds 6 --p 0.001 --basis x $(END)

JOINT_OTHERS := $(foreach model,ibm72 si1000 surface-7 surface-11,$(model).escape-correlated $(model).relay-correlated) \
  $(patsubst %,%.escape,ibm72-z si1000-x surface-7-z surface-11-z) $(patsubst %,surface-%.correlated-matching,7 11)
both-bases-others: $(JOINT_OTHERS:%=out/%.rate)
	@floor $^
