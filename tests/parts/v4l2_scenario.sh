# Runs in the virtual machine. $1 is the Python to use; $2 holds cast.mkv and takes the results.
python=$1
cd "$2"
until_in() { until grep -qs "$1" "$2" || ! kill -0 $!; do sleep 0.3; done; }

# Footage goes into one loopback device, and comes out of the other.
ffmpeg -v error -nostdin -re -stream_loop -1 -i cast.mkv -pix_fmt yuv420p -f v4l2 /dev/video10 &
feeder=$!
until v4l2-ctl -d10 -D | grep -A1 'Device Caps' | grep -q 'Video Capture'; do sleep 0.3; done
"$python" -m streamcc run /dev/video10 /dev/video11 --log loop.csv 2>loop.txt &
until_in '^2\.' loop.csv
timeout 60 ffmpeg -v error -nostdin -f v4l2 -i /dev/video11 -frames:v 1 corrected.png
kill -TERM $!
wait $!
echo "exit $?" >>loop.txt
kill $feeder

"$python" -m streamcc devices >devices.txt

# The test webcam: a mode is asked for, and then it is unplugged.
"$python" -m streamcc run vivid recording.mkv --size 320x180 --rate 10 --log camera.csv 2>camera.txt &
until_in '^2\.' camera.csv
v4l2-ctl -d0 -c disconnect=1
until_in reconnecting camera.txt
kill -TERM $!
wait $!
echo "exit $?" >>camera.txt
