# Runs in the virtual machine. $1 is the Python to use; $2 holds cast.mkv and takes the results.
python=$1
cd "$2"
# Waits for $3 lines that match $1 in the file $2, or for the last job to end.
until_in() { until [ "$(cat "$2" 2>&1 | grep -c "$1")" -ge "$3" ] || ! kill -0 $!; do sleep 2; done; }
readable() { v4l2-ctl -d"$1" -D | grep -A1 'Device Caps' | grep -q 'Video Capture'; }

# Footage goes into one loopback device, and comes out of the other.
ffmpeg -v error -nostdin -re -stream_loop -1 -i cast.mkv -pix_fmt yuv420p -f v4l2 /dev/video10 &
feeder=$!
until readable 10; do sleep 2; done
"$python" -m streamcc run /dev/video10 /dev/video11 --log loop.csv 2>loop.txt &
until_in , loop.csv 4
until readable 11 || ! kill -0 $!; do sleep 2; done
v4l2-ctl -d11 --stream-mmap --stream-count=1 --stream-to=corrected.yuv
kill -STOP $feeder  # the camera stalls, but stays plugged in
until_in 'timed out' loop.txt 1
kill -TERM $!
wait $!
echo "exit $?" >>loop.txt
kill -KILL $feeder

# The test webcam is listed, opened by name in a chosen mode, and unplugged. Starting Python is
# slow here, so one process does both commands.
both='from streamcc.apps.cli.main import execute, main; execute(["devices"]); main()'
"$python" -c "$both" run vivid recording.mkv --size 320x180 --rate 10 --log camera.csv \
    >devices.txt 2>camera.txt &
until_in , camera.csv 4
v4l2-ctl -d0 -c disconnect=1
until_in reconnecting camera.txt 1
kill -TERM $!
wait $!
echo "exit $?" >>camera.txt
