// Usage: java Asker VERSION REFERENCE...
import java.util.*;
import status.*;

public class Asker {
    public static void main(String[] args) {
        var service = new StatusService();
        var port = args[0].equals("1.2") ? service.getStatusServiceSoap12() : service.getStatusServiceSoap();
        var references = new ArrayOfReference();
        references.getReference().addAll(List.of(args).subList(1, args.length));
        show(port.getStatus("erp", "secret", references));
        show(port.cancelMessage("erp", "secret", references));
    }

    static void show(ArrayOfMessageStatus results) {
        for (var r : results.getMessageStatus()) {
            var details = r.getStatus() == null ? "" : " " + r.getStatus() + " " + r.getText() + " "
                + r.getCreatedAt().toGregorianCalendar().getTimeInMillis() / 1000;
            System.out.println(r.getCode() + " " + r.getReference() + details);
        }
    }
}
