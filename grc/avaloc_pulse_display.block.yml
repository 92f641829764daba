id: avaloc_pulse_display
label: Pulse Display
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: threshold_db
    label: Threshold (dB)
    dtype: real
    default: '14.7'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   {label: right, domain: stream, dtype: complex}
-   {label: forward, domain: stream, dtype: complex}
-   {label: up, domain: stream, dtype: complex}
-   {label: match, domain: stream, dtype: float}
-   {id: pulses, domain: message, optional: true}

templates:
    imports: from avaloc.blocks.gui import pulse_display
    make: |-
        pulse_display.PulseDisplay(threshold_db=${threshold_db})
        ${gui_hint() % f'self.{id}.qwidget()'}
    callbacks:
    - self.${id}.threshold_db = ${threshold_db}

documentation: |-
    The last 5 s as the detector sees them. Above are the three envelopes, averaged over 5 ms, in dBpT, dBV or dBFS, with each reported pulse shaded. Below is the matched filter's output as E/N0 in dB, with a mark at each pulse's end.

    Inputs: the Beacon Bandpass's three outputs, then the Pulse Detector's stream and its pulses.

    Threshold (dB): where to draw the line. Give it the detector's own value.

file_format: 1
