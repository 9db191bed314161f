/* The `tandem` program. */
#include "cli/commands.h"

#include <unistd.h>

int main(int count, char **arguments)
{
    return td_run_command(arguments + (count > 0), environ);
}
