set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# The build tree has the layout of an installation, so the default plugin-dir works in both.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

find_program(CCACHE ccache)
if(CCACHE)
  # Depend mode spares a miss the extra preprocessing. Precompiled headers need the sloppiness.
  set(CMAKE_CXX_COMPILER_LAUNCHER
      env CCACHE_DEPEND=1 CCACHE_SLOPPINESS=pch_defines,time_macros ${CCACHE})
endif()

# Tables use designated initializers and leave most fields at their defaults.
add_compile_options(-Wall -Wextra -Wpedantic -Wno-missing-field-initializers
                    $<$<COMPILE_LANGUAGE:CXX>:-Wnon-virtual-dtor>)
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  # GCC 12 sees overlapping copies in std::string's operator+ that cannot happen.
  add_compile_options(-Wno-restrict)
endif()
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # It takes a source that is part of a larger unit for a header.
  add_compile_options($<$<COMPILE_LANGUAGE:CXX>:-Wno-subobject-linkage>)
endif()
if(NOT CMAKE_CXX_COMPILER_ID STREQUAL "GNU" OR CMAKE_CROSSCOMPILING)
  set(CAIRN_TUNE OFF)
endif()
if(CAIRN_WERROR)
  add_compile_options(-Werror)
endif()

# A call into a shared library, as to the allocator, then takes one jump and not two.
add_compile_options(-fno-plt)

if(CAIRN_SANITIZE)
  add_compile_options(-fsanitize=${CAIRN_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${CAIRN_SANITIZE})
endif()
if(CAIRN_SANITIZE MATCHES address)
  # A span or view that is overrun inside its buffer escapes AddressSanitizer.
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  if(NOT CAIRN_FUZZ)
    # UBSan's checks at each use of a pointer nearly double the time of the build, and that of each
    # server's start and leak check. AddressSanitizer finds most of the same faults.
    add_compile_options(-fno-sanitize=null,alignment,object-size,pointer-overflow)
  endif()
endif()
if(CAIRN_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
  # Clang 19 warns of a call inside GCC 12's own std::stable_sort.
  add_compile_options(-Wno-deprecated-declarations)
endif()
