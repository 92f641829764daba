id: avaloc_save_button
label: Save Settings Button
category: '[avaloc]/Displays'
flags: [python]

parameters:
-   id: config
    label: Settings file
    dtype: file_save
    default: avaloc.toml
-   id: values
    label: Values
    dtype: raw
    default: None
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

templates:
    imports: from avaloc.blocks.gui import save_button
    make: |-
        save_button.SaveButton(config=${config}, values=${values})
        ${gui_hint() % f'self.{id}.qwidget()'}
    callbacks:
    - self.${id}.values = ${values}

documentation: |-
    A button (Ctrl+S) that writes tuned values into the file that 'avaloc receive --config' reads. The file's comments and other settings are kept, and values that the receiver would refuse are not written.

    Settings file: a TOML file, made if it is missing.

    Values: a dictionary from settings' names to variables, each in the unit that its name ends with (Hz, dB, s, m), such as {'filter.bandwidth_hz': bandwidth_hz}. A function is called for its value on saving.

file_format: 1
