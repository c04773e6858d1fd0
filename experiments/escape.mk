# The figures of docs/results/decoders.md. Every rate is from the decoder's own run.
.PHONY: plain-checks escape escape-others escape-catalogue

AS_relay := --decoder relay --set arithmetic=int16
AS_relay5 := $(AS_relay) --set stop_nconv=5
AS_elms := --decoder elms
AS_impulse := --decoder impulse --set arithmetic=int16
AS_escape := --decoder escape
AS_no-table := $(AS_escape) --set a_max=0
AS_no-reach := $(AS_escape) --set reach=0
AS_no-doubt := $(AS_escape) --set patience=0
AS = $(AS_$(subst .,,$(suffix $*)))

# out/MODEL.DECODER.rate
RATE_P := 0.001
RATE_PRECISION := 0.2
$(patsubst %,out/ibm144.%.rate,no-table no-reach no-doubt elms impulse): RATE_SHRINK := --shrink 0
out/ibm144.%.rate: RATE_P := 0.003
.SECONDEXPANSION:
out/%.rate: out/$$(basename $$*).model
	$(BEGIN) monte-carlo --split $(AS) --p $(RATE_P) --precision $(RATE_PRECISION) $(RATE_SHRINK) $(RATE_SAVING) --seed 101 < $< $(END)
out/ibm144.escape.plain-%: out/ibm144.model
	$(BEGIN) monte-carlo $(AS_escape) --p $* --max-errors 30 --max-shots 6e5 --shrink 0 --seed 102 < $< $(END)
out/ibm144.relay.seed-%: out/ibm144-a4.relay
	$(BEGIN) monte-carlo --split --seed $* < $< $(END)
out/ibm144.escape.seed-%: out/ibm144.model
	$(BEGIN) monte-carlo --split $(AS_escape) --precision 0.2 --shrink 0 --seed $* $(ON) < $< $(END)
out/ibm144.bposd.seed-%: out/ibm144.model
	$(BEGIN) monte-carlo --split --decoder bposd --precision 0.2 --shrink 0 --seed $* $(SAVING) < $< $(END)

RIVALS := $(patsubst %,out/ibm144.%.rate,relay relay5 elms impulse escape no-table no-reach no-doubt)
out/escape.csv: $(foreach seed,11 12,out/ibm144.relay.seed-$(seed) out/ibm144.escape.seed-$(seed)) \
  out/ibm144.bposd.seed-11 $(RIVALS) | $(DEVELOP)
	$(BEGIN) .venv/bin/python experiments/measure.py $^ $(END)
escape: out/escape.csv out/ibm144.escape.plain-0.002 out/ibm144.escape.plain-0.003
	@cat $< && floor $(filter-out $<,$^) && cat out/ibm144.escape.seed-1[12] | floor

out/ibm144.plain-check-%: out/ibm144.model
	$(BEGIN) monte-carlo $(AS_escape) --max-shots 2e7 --shrink 0 --seed $* $(ON) < $< $(END)
out/joint.plain-check-%: out/joint-0.002.model
	$(BEGIN) monte-carlo --decoder escape-correlated --max-shots 5e6 --shrink 0 --seed $* $(ON) < $< $(END)
plain-checks: $(addprefix out/ibm144.plain-check-,$(shell seq 27)) $(addprefix out/joint.plain-check-,$(shell seq 17))
	@cat $(filter out/ibm144%,$^) | floor && cat $(filter out/joint%,$^) | floor

escape-others: $(foreach model,bb90 bb108 surface-5 colour-5,out/$(model).relay.rate out/$(model).escape.rate)
	@floor $^

out/ibm144-a5.escape: out/ibm144-a5.sets
	$(BEGIN) inject --decoder escape --set stop_weight=4 < $< $(END)
escape-catalogue: out/ibm144-a5.escape
	@floor $<
