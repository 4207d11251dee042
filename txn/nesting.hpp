#pragma once

#include <cstddef>

namespace cairn::txn {

// Procedures, levels and scopes share one limit, and one error. They are also refused when the
// thread's stack is nearly used up, as a plugin with large frames can make it.
void check_nesting(std::size_t depth, std::size_t limit);

// Gives the threads that start from now on a stack that holds the deepest nesting, whatever
// `ulimit -s` says.
void widen_stacks();

}  // namespace cairn::txn
