# The figures of docs/results/decoders.md. Every rate is from the decoder's own run.
.PHONY: escape escape-others escape-catalogue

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
out/ibm144.escape.rate: RATE_P := 0.001,0.003
.SECONDEXPANSION:
out/%.rate: out/$$(basename $$*).model
	$(BEGIN) monte-carlo --split $(AS) --p $(RATE_P) --precision $(RATE_PRECISION) $(RATE_SHRINK) $(RATE_SAVING) --seed 101 < $< $(END)
out/ibm144.escape.plain-%: out/ibm144.model
	$(BEGIN) monte-carlo $(AS_escape) --p $* --max-errors 30 --max-shots 6e5 --shrink 0 --seed 102 < $< $(END)

RIVALS := $(patsubst %,out/ibm144.%.rate,relay relay5 elms impulse escape no-table no-reach no-doubt)
out/escape.csv: out/ibm144-a4.relay.total $(RIVALS) | $(DEVELOP)
	$(BEGIN) .venv/bin/python experiments/measure.py $^ $(END)
escape: out/escape.csv out/ibm144.escape.plain-0.002 out/ibm144.escape.plain-0.003
	@cat $< && floor $(filter-out $<,$^) && lets-table --by core out/ibm144.escape.rate

escape-others: $(foreach model,bb90 bb108 surface-5 colour-5,out/$(model).relay.rate out/$(model).escape.rate)
	@floor $^

out/ibm144-a5.escape: out/ibm144-a5.sets
	$(BEGIN) inject --decoder escape --set stop_weight=4 < $< $(END)
escape-catalogue: out/ibm144-a5.escape
	@floor $<
