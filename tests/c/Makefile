# make -j2 -C tests/c [address] [thread] [old-x86] [aarch64] [windows]
#
# The last three need Debian's qemu-user, gcc-aarch64-linux-gnu and gcc-mingw-w64-x86-64.

CSRC := ../../csrc
BUILD := ../../build/c
SOURCES := $(shell find $(CSRC) . -name '*.c')
HEADERS := $(shell find $(CSRC) . -name '*.h')
OBJECTS := $(notdir $(SOURCES:.c=.o))
FLAGS := -std=c11 -I$(CSRC) -pthread -ffp-contract=off -fno-math-errno -fno-trapping-math \
	-Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wstrict-prototypes -Wvla -Werror

address_CC := $(CC) -O1 -g1 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all
thread_CC := $(CC) -O1 -g1 -fsanitize=thread
# ThreadSanitizer needs fixed addresses on recent kernels.
thread_RUN := setarch -R
old-x86_CC := $(CC) -O3
old-x86_RUN := qemu-x86_64 -cpu Nehalem
aarch64_CC := aarch64-linux-gnu-gcc -O3 -static
aarch64_RUN := qemu-aarch64
# Built, but not run. There GCC misaligns the stack for AVX.
windows_CC := x86_64-w64-mingw32-gcc -O1 -Wa,-muse-unaligned-vector-move
windows_RUN := true

TARGETS := address thread old-x86 aarch64 windows
.PHONY: sanitizers $(TARGETS)
sanitizers: address thread
vpath %.c $(sort $(dir $(SOURCES)))

define RULES
$(BUILD)/$(1)/%.o: %.c $(HEADERS)
	@mkdir -p $$(@D)
	@$($(1)_CC) $(FLAGS) -c $$< -o $$@
$(1): $(addprefix $(BUILD)/$(1)/,$(OBJECTS))
	@$($(1)_CC) $(FLAGS) $$^ -lm -o $(BUILD)/$(1)/test_core
	$($(1)_RUN) $(BUILD)/$(1)/test_core
endef
$(foreach target,$(TARGETS),$(eval $(call RULES,$(target))))
