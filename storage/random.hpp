#pragma once

#include <cstdint>
#include <string>

namespace cairn::storage {

// 64 unpredictable bits from the kernel.
std::uint64_t entropy() noexcept;

// As many unpredictable hexadecimal digits.
std::string random_hex(std::size_t digits);

// A quick uniform choice from [0, bound), not fit for secrets. Any thread may call it.
std::uint64_t random_below(std::uint64_t bound);

}  // namespace cairn::storage
