id: avaloc_spectrum_display
label: Spectrum Display
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: max_hold
    label: Max hold
    dtype: bool
    default: 'True'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   {label: right, domain: stream, dtype: complex}
-   {label: forward, domain: stream, dtype: complex}
-   {label: up, domain: stream, dtype: complex}

templates:
    imports: from avaloc.blocks.gui import spectrum_display
    make: |-
        spectrum_display.SpectrumDisplay(max_hold=${max_hold})
        ${gui_hint() % f'self.{id}.qwidget()'}
    callbacks:
    - self.${id}.max_hold = ${max_hold}

documentation: |-
    Spectrum and waterfall of three channels, across the source's whole band and within 1 kHz of 457 kHz. Frequencies are true, in kHz, and the legal band of ±80 Hz is shaded.

    Levels are peak amplitudes in dBpT, dBV or dBFS, by the source's unit, in bins of 5 Hz. A column of the wide view shows the highest of its bins.

    Inputs: the three channels of an avaloc source. Their tag gives the rate and the centre frequency.

    Max hold: also draw the highest level so far, which catches every pulse. Switching it on starts afresh.

file_format: 1
