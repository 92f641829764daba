id: avaloc_pose_source
label: Pose Source
category: '[avaloc]'
flags: [python]

parameters:
-   id: source
    label: Source
    dtype: string
    default: ''
-   id: config
    label: Settings file
    dtype: file_open
    default: ''
    hide: part

inputs:
-   {id: until, domain: message, optional: true}

outputs:
-   {id: pose, domain: message}

templates:
    imports: from avaloc.blocks import pose_source
    make: pose_source.PoseSource(source=${source}, config=${config})

documentation: |-
    Position (degrees, m), heading, pitch and roll (degrees) and pressure height (m) for the Pose Stamp, from NMEA 0183 or a track file. A link that fails is reported and opened again. Several blocks may feed one stamp, such as a GNSS receiver and a compass.

    Source: /dev/ttyACM0, /dev/ttyUSB0@4800 (the default is 115200 baud), tcp://HOST:PORT, gpsd, gpsd://HOST:PORT, or the path of a track CSV or NMEA log.

    Settings file: with an empty Source, its pose.nmea or pose.track is used. If it has neither, the block does nothing.

    Connect the detector's health port to "until", so that this block ends when a finite stream does.

file_format: 1
