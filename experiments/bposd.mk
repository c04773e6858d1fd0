# The figures of docs/results/bposd.md.
.PHONY: bposd-published bposd-floor

AS_bposd := --decoder bposd
AS_bposd80 := $(AS_bposd) --set max_iter=80 --set osd_order=10 --set ms_scaling_factor=1

# out/published-CODE-P.DECODER has plain shots of IBM's circuit for that code, with its Z detectors.
ROUNDS_bb72 := 6
ROUNDS_bb144 := 12
ERRORS := 200
out/published-bb144-0.003.bposd80: ERRORS := 1100
ROW = $(word $(1),$(subst -, ,$(basename $*)))
out/published-%: $(SOURCES) | $(READY)
	$(BEGIN) dem-build $(IBM)/ibm-$(call ROW,1)-memory-z.stim --basis z --rounds $(ROUNDS_$(call ROW,1)) --at $(call ROW,2) \
	  | monte-carlo $(AS) --max-errors $(ERRORS) --max-shots 1e6 --shrink 0 $(END)
out/ibm144.bposd80: out/ibm144.model
	$(BEGIN) monte-carlo --split $(AS_bposd80) --precision 0.15 --seed 1 < $< $(END)
PUBLISHED := bb144-0.002.bposd80 bb144-0.003.bposd80 bb144-0.002.bposd bb144-0.003.bposd bb144-0.004.bposd \
  bb72-0.002.bposd bb72-0.003.bposd
bposd-published: out/ibm144.bposd80 $(PUBLISHED:%=out/published-%)
	@floor $^

out/%.bposd: out/%.sets
	$(INJECT)
bposd-floor: out/bb144-a4.bposd.txt out/bb144-a4.relay.txt
	@cat $^
