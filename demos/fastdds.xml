<!-- Gives Fast DDS room in shared memory for a few large frames. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors><transport_descriptor>
    <transport_id>frames</transport_id><type>SHM</type><segment_size>33554432</segment_size>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="frames" is_default_profile="true"><rtps>
    <userTransports><transport_id>frames</transport_id></userTransports>
  </rtps></participant>
</profiles>
