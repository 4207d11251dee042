// A plugin on the C interface alone. The file "flaw" in the server's folder says what to get wrong.

#include <fstream>
#include <string>
#include <string_view>

#include <cairn/abi.h>

namespace {

bool has_flaw(std::string_view name) {
  std::string flaw;
  std::ifstream("flaw") >> flaw;
  return flaw == name;
}

cairn_slice slice(std::string_view text) {
  return {text.data(), text.size()};
}

// BARE type: replies with an element of that type, whose number is 42. Without one, it fails.
cairn_status execute(void* /*self*/, cairn_call* call, const cairn_slice* args, size_t count,
                     int32_t /*outcome*/) {
  if (count == 0) return CAIRN_FAILED;
  const cairn_value element{.type = std::stoi(std::string(args->data, args->size)), .integer = 42};
  return call->host->reply(call, &element);
}

cairn_status load(cairn_loader* loader, const cairn_slice* /*args*/, size_t /*count*/) {
  cairn_class code{
      .size = sizeof code,
      .class_name = slice("Bare"),
      .default_name = slice("BARE"),
      .default_params = -1,
      .kinds = CAIRN_KIND_PROC,
      .flags = 1U << 20,  // a hint, which a server may ignore
      .create = [](void*, cairn_call*, void**) -> cairn_status { return CAIRN_OK; },
      .destroy = [](void*) {},
      .finalize = execute,
  };
  loader->add_class(loader, &code);

  code.class_name = slice("Second");
  code.default_name = slice(has_flaw("built-in-name") ? "GET" : "SECOND");
  if (has_flaw("missing-function")) code.finalize = nullptr;
  if (has_flaw("unknown-flag")) code.flags = 1U << 10;
  if (has_flaw("unknown-kind")) code.kinds |= 1U << 10;
  if (has_flaw("key-positions")) code.key_step = 1;
  loader->add_class(loader, &code);
  return has_flaw("silent-failure") ? CAIRN_FAILED : CAIRN_OK;
}

}  // namespace

// NOLINTNEXTLINE(readability-identifier-naming): the ABI fixes the name
extern "C" [[gnu::visibility("default")]] const cairn_plugin cairn_plugin_entry{
    .abi_version = has_flaw("abi-version") ? 999U : CAIRN_ABI_VERSION,
    .host_size = sizeof(cairn_host) + (has_flaw("newer-sdk") ? sizeof(void*) : 0),
    .name = has_flaw("plugin-name") ? "two words" : "bare",
    .version = 1,
    .load = load,
};
