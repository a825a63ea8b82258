# Compiles each generated library as one file, so that ROS's headers are read once and not for every message.
# Only for the pinned wheels, since generated sources need not fit together: those of two libraries here do not.
function(unite_generated_sources)
  get_property(targets DIRECTORY PROPERTY BUILDSYSTEM_TARGETS)
  list(FILTER targets INCLUDE REGEX "__rosidl_(typesupport_(c|cpp|fastrtps_c|fastrtps_cpp|introspection_c)|generator_py)$")
  set_target_properties(${targets} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
endfunction()
cmake_language(DEFER CALL unite_generated_sources)
