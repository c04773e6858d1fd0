# The figures of docs/escape.md. Every rate is from the decoder's own run.
.PHONY: escape escape-others escape-catalogue

SETTINGS_relay = --decoder relay --set arithmetic=int16
SETTINGS_escape = --decoder escape

out/ibm144.escape.rate: out/ibm144.model
	$(BEGIN) monte-carlo --split --decoder escape --p 0.001,0.003 --precision 0.2 --seed 101 < $< $(END)
