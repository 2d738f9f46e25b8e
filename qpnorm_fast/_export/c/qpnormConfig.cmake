# qpnorm::qpnorm is the static library, and qpnorm::shared the shared one. Paths are relative, so the folder can move.
if(NOT TARGET qpnorm::qpnorm)
    get_filename_component(_qpnorm_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
    add_library(qpnorm::qpnorm STATIC IMPORTED)
    add_library(qpnorm::shared SHARED IMPORTED)
    set_target_properties(qpnorm::qpnorm PROPERTIES IMPORTED_LOCATION "${_qpnorm_prefix}/lib/libqpnorm.a")
    set_target_properties(qpnorm::shared PROPERTIES
        IMPORTED_LOCATION "${_qpnorm_prefix}/lib/libqpnorm.so"
        IMPORTED_SONAME libqpnorm.so)
    set_target_properties(qpnorm::qpnorm qpnorm::shared PROPERTIES
        INTERFACE_INCLUDE_DIRECTORIES "${_qpnorm_prefix}/include"
        INTERFACE_LINK_LIBRARIES m)
    unset(_qpnorm_prefix)
endif()
