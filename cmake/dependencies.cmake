find_package(Threads REQUIRED)
find_package(absl REQUIRED)
find_package(CLI11 REQUIRED)
find_package(CURL REQUIRED) # only its headers: a server loads it if it has an etcd to talk to
find_package(FastFloat REQUIRED)
find_package(fmt REQUIRED)
find_package(liblzf REQUIRED)
find_package(nlohmann_json REQUIRED)
find_package(OpenSSL 3 REQUIRED)
find_package(simdjson REQUIRED)
find_package(spdlog REQUIRED)

# Header-only, and packaged without a CMake configuration.
find_path(ASIO_INCLUDE_DIR asio.hpp REQUIRED)
find_path(XXHASH_INCLUDE_DIR xxhash.h REQUIRED)

# Packaged without a CMake configuration.
find_library(RE2_LIBRARY re2 REQUIRED)

# The Lua that Redis has, in its build for C++, whose errors are exceptions.
find_path(LUA_INCLUDE_DIR lua-cjson.h PATH_SUFFIXES lua5.1 REQUIRED)
find_library(LUA_LIBRARY lua5.1-c++ REQUIRED)
find_library(LUA_CJSON_LIBRARY lua5.1-cjson REQUIRED)

# Sanitizers bring their own allocator.
if(NOT CAIRN_SANITIZE)
  find_package(mimalloc REQUIRED)
endif()
